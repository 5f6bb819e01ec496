#!/bin/sh
# Builds ./gsoap_server, a Parlay X 2.0 SmsNotification service, from the WSDL whose URL or path is
# the only argument.
set -eu

# gSOAP's type map fixes the prefixes from which it makes the C names that gsoap_server.c uses.
cat >typemap.dat <<'MAP'
notify = "http://www.csapi.org/wsdl/parlayx/sms/notification/v2_1/service"
local = "http://www.csapi.org/schema/parlayx/sms/notification/v2_1/local"
sms = "http://www.csapi.org/schema/parlayx/sms/v2_1"
MAP
wsdl2h -c -t typemap.dat -o notification.h "$1"
soapcpp2 -c -S -L -x notification.h

# The two macros are those with which Debian builds libgsoap. They change the layout of its structs.
cc -DWITH_IPV6 -DWITH_DOM -I. -o gsoap_server \
    "$(dirname "$0")/gsoap_server.c" soapC.c soapServer.c -lgsoap
