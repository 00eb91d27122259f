"""The files of docs/saving.md, whatever the kind of controller. Each kind lies with its design."""
