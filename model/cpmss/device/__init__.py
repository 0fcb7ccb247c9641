"""A build and its cores, their registers and stream words, and modems that run them."""
