"""What all models share: the `Model` interface, the data they see, and checks of a user's inputs."""
