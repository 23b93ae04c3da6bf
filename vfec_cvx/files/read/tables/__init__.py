"""CSV, XLSX and DataFrames as named columns."""
