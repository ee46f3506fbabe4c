"""Bytes to text or arrays: compression, encodings, JSON, workbooks, Parquet, NumPy and MATLAB."""
