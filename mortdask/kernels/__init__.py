"""From random numbers to life-table measures: one program, three back ends."""
