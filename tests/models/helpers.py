"""What the tests of model files share."""

import raypipe


def load(tmp_path, content, name="model", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return raypipe.load_model(tmp_path / name, **options)


def at_node(model, name, **where):
    return model.to_dataset()[name].sel(**where, method="nearest").item()
