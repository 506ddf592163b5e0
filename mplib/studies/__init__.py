"""The report of the your_data notebook. Its names are private, and change with that notebook."""
