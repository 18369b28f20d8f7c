"""The public methods: each is one way from the sources, through the sketch and the fit, to a result."""
