def played_out(fine, parts):
    return parts
