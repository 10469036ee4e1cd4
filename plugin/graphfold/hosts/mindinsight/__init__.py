"""The real MindInsight, behind a proxy that docks the panel on its graph page."""
