<?xml version="1.0" encoding="UTF-8"?>
<scenario name="Call with a digest, and leave speech.al">
  <send retrans="500"><![CDATA[
    INVITE sip:+15555550101@home.example.net SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:[service]@home.example.net>;tag=[call_number]
    To: <sip:+15555550101@home.example.net>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=sipp 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
  ]]></send>
  <recv response="401" auth="true"/>
  <send><![CDATA[
    ACK sip:+15555550101@home.example.net SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch-2]
    From: <sip:[service]@home.example.net>;tag=[call_number]
    To: <sip:+15555550101@home.example.net>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Content-Length: 0

  ]]></send>
  <send retrans="500"><![CDATA[
    INVITE sip:+15555550101@home.example.net SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:[service]@home.example.net>;tag=[call_number]
    To: <sip:+15555550101@home.example.net>
    Call-ID: [call_id]
    CSeq: 2 INVITE
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    Content-Type: application/sdp
    [authentication]
    Content-Length: [len]

    v=0
    o=sipp 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 8
    a=rtpmap:8 PCMA/8000
  ]]></send>
  <recv response="200" rrs="true"/>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:[service]@home.example.net>;tag=[call_number]
    To: <sip:+15555550101@home.example.net>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 2 ACK
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    [routes]
    Content-Length: 0

  ]]></send>
  <pause milliseconds="2000"/>
  <nop><action><exec rtp_stream="speech.al,1,8"/></action></nop>
  <pause milliseconds="5000"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    From: <sip:[service]@home.example.net>;tag=[call_number]
    To: <sip:+15555550101@home.example.net>[peer_tag_param]
    Call-ID: [call_id]
    CSeq: 3 BYE
    Contact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>
    Max-Forwards: 70
    [routes]
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
