"""The frozen dataclasses that flow from the selection through the stages to the verdict."""
