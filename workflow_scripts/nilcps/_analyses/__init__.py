"""One folder for each analysis. docs/architecture.md says what a folder holds."""
