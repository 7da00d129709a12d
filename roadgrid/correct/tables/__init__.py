"""The look-up tables of DMI Scientific Report 12-05, and the two methods that use them."""
