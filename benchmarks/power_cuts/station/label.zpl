^XA^FD{{ serial }}^FS^XZ
