"""The local app: a page, a guarded server, and a process that makes the library's calls."""
