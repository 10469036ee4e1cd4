"""The hook in MindSpore's summary export."""
