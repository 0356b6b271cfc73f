"""Questions about a model and its schemes, all answered from the flow table."""
