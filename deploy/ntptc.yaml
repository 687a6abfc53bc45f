# ntptc touches no interface until it is named here. After an edit:
#   ntptc check /etc/ntptc/ntptc.yaml && systemctl reload ntptc
# Every key is in /usr/share/doc/ntptc/configuration.md.
version: 1
ports:
#  lan0:
#    role: clients # unmodified NTP clients are behind this port
#  wan0:
#    role: servers
#    queue: { rate: 95mbit } # shapes ALL traffic that leaves by this port
