"""The files that hold coded frames: a bare stream, HEIF, and MP4, MOV or MKV."""
