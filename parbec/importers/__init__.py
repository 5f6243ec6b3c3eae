"""Reading fields that other programs wrote: HDF5, NumPy, MATLAB and text files."""
