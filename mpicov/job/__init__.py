"""The job file: its keys, their validation, and the messages that users get."""
