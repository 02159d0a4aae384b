"""Pictures of a result, and the report page made of them."""
