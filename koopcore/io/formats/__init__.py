"""Bytes to text or arrays: compression, encodings, workbooks, Parquet, NumPy and MATLAB."""
