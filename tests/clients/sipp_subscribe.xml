<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Subscribe with a digest, and wait for the lamp">
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:+15555550101@home.example.net SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:[service]@home.example.net>;tag=[call_number]
    To: <sip:+15555550101@home.example.net>
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Event: message-summary
    Expires: 600
    Content-Length: 0

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:+15555550101@home.example.net SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:[service]@home.example.net>;tag=[call_number]
    To: <sip:+15555550101@home.example.net>
    Call-ID: [call_id]
    CSeq: 2 SUBSCRIBE
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Event: message-summary
    Expires: 600
    [authentication]
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY">
    <action><ereg regexp="Messages-Waiting: no" search_in="body" check_it="true" assign_to="found"/></action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <recv request="NOTIFY">
    <action><ereg regexp="Messages-Waiting: yes.*Voice-Message: 1/0" search_in="body" check_it="true" assign_to="found"/></action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
</scenario>
