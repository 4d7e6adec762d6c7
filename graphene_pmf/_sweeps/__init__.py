"""One case at many values of its keys: the points, their runs, the table and the figure."""
