"""MP4, MOV, MKV and the like, through PyAV. Call `common.require_pyav` before importing from here."""
