"""Charts as plain data, which the app's page draws and matplotlib saves."""
