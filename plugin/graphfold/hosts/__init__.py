"""The fold inside other programs: MindSpore's summary export, and MindInsight."""
