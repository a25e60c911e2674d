"""What was asked: the schema, its TOML file, the checked plan and its bundled inputs."""
