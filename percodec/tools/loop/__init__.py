"""The filters that follow reconstruction."""
