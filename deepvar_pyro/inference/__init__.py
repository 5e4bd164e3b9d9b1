"""MAP, SVI, NUTS and closed forms: a model and data in, draws out."""
