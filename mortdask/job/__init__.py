"""The job file: its tables, its loading, and the plan of work that it comes to."""
