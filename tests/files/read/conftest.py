from tests.readers import minutes, strict_folder, users  # noqa: F401
