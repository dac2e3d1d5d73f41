"""For a page whose examples read files: a module of its name, with `write(dataset)`."""
