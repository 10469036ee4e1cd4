"""The offline page, and the block tree that it shares with the MindInsight panel."""
