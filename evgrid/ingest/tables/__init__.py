"""Any file of rows and columns: unpacking, headers, cells, numbers and dates."""
