"""The papers' comparisons, redone through the public interface. Each has `reproduce(quick)`."""
