"""From a market to a model: the request, the fits, and the result that judges them."""
