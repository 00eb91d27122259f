"""``python -m ddc`` is the ``ddc`` command."""

from ddc._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
