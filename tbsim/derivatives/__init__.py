"""Every derivative is a weighted sum of Caputo derivatives. Nothing else branches on its kind."""
