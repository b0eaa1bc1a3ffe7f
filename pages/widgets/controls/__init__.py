"""This package has the controls that change the settings, in the sidebar and on the pages."""
