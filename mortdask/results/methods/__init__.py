"""The public methods of `Results`, in a class for each job. results.py joins the classes."""
