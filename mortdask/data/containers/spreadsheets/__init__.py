"""What calamine does not tell about a workbook, read from the workbook's own bytes.

There are two such things. One is each sheet's *extent*, which must be known before the sheet is
laid out. The other is its *bad cells*: errors and unsaved formulas, which calamine gives as empty.
"""
