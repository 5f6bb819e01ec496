#!/usr/bin/env bash
# Generates Java stubs from the served WSDLs in the current folder, and runs a partner program on
# them. The argument is the SOAP stack, "axis" or "jaxws", as Debian packages it.
# tests/gateway/operation/outside_clients.rs runs this script and sets its environment.
set -euo pipefail

clients=$(dirname "$0")
jars=/usr/share/java
wsdls=(
  "$GATEWAY/SendSmsService/services/SendSms?wsdl"
  "$GATEWAY/ReceiveSmsService/services/ReceiveSms?wsdl"
  "$GATEWAY/SmsNotificationManagerService/services/SmsNotificationManager?wsdl"
)
mkdir stubs

case $1 in
  axis)
    program=AxisClient
    CLASSPATH=stubs
    for jar in axis axis-jaxrpc axis-saaj commons-discovery commons-logging wsdl4j; do
      CLASSPATH+=":$jars/$jar.jar"
    done
    export CLASSPATH
    for wsdl in "${wsdls[@]}"; do
      java org.apache.axis.wsdl.WSDL2Java --output stubs "$wsdl"
    done
    ;;
  jaxws)
    program=JaxWsClient
    export CLASSPATH=stubs:$jars/jaxws-rt.jar
    for wsdl in "${wsdls[@]}" "$GATEWAY/wsdl/notification.wsdl"; do
      wsimport -quiet -Xnocompile -d stubs -s stubs "$wsdl"
    done
    ;;
  *)
    echo "usage: $0 axis|jaxws" >&2
    exit 2
    ;;
esac

mapfile -t sources < <(find stubs -name '*.java')
javac -nowarn -encoding UTF-8 -d stubs "${sources[@]}" "$clients/$program.java"

# Java reads the environment and writes HTTP Basic in the locale's charset.
LC_ALL=C.UTF-8 java -enableassertions "$program"
