"""What every route shares: middleware, error handlers, strict routing, responses and paging."""
