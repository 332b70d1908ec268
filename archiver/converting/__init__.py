"""`hz convert`, and the writers of tar and zip. Their readers are in `sources/foreign`.

tar or zip -> hz            its entries go to the packer
hz -> hz                    the archive is repacked
hz -> tar or zip            its entries are exported
tar or zip -> tar or zip    by way of a temporary hz archive, which settles links and
                            repeated names
"""
