"""MP4, MOV and MKV as containers of a standard stream, by way of PyAV."""
