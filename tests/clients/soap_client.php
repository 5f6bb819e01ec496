<?php
// Calls every Parlay X 2.1 operation with PHP's SoapClient, as partners' code typically does.
// tests/gateway/operation/outside_clients.rs runs this script and sets its environment.

set_error_handler(fn ($level, $message) => throw new ErrorException($message));
const PHONE = 'tel:15555550101';

// Fails the test, showing the value that was seen, unless the condition is true.
function check(bool $holds, mixed $seen): void
{
    $holds or throw new Exception(var_export($seen, true));
}

function address(string $port): string
{
    return getenv('GATEWAY') . "/{$port}Service/services/$port";
}

// Returns a client that reads the served WSDL and authenticates with Huawei's RequestSOAPHeader.
function service(string $port): SoapClient
{
    $client = new SoapClient(address($port) . '?wsdl', ['cache_wsdl' => WSDL_CACHE_NONE]);
    $time = gmdate('YmdHis');
    $fields = ['spId' => 'app', 'spPassword' => md5('app' . getenv('PASSWORD') . $time), 'serviceId' => '4711', 'timeStamp' => $time];
    $client->__setSoapHeaders(new SoapHeader('http://www.huawei.com.cn/schema/common/v2_1', 'RequestSOAPHeader', (object) $fields));
    return $client;
}

// Polls getSmsDeliveryStatus for up to 30 seconds, until the request is delivered.
function wait_until_delivered(SoapClient $send, string $request): void
{
    for ($tries = 0; $tries < 1500; $tries++, usleep(20000)) {
        $status = $send->getSmsDeliveryStatus(['requestIdentifier' => $request])->result;
        if ([$status->address, $status->deliveryStatus] === [PHONE, 'DeliveredToTerminal']) {
            return;
        }
    }
    check(false, $status);
}

$send = service('SendSms');
$reference = ['endpoint' => getenv('ENDPOINT') . '/php', 'interfaceName' => 'SmsNotification', 'correlator' => '1'];
wait_until_delivered($send, $send->sendSms(['addresses' => PHONE, 'message' => 'Crème <brûlée> & 🥐', 'receiptRequest' => $reference])->result);

// Without a WSDL, PHP writes requests in the rpc/encoded style. This client also uses SOAP 1.2
// and HTTP Basic.
$bare = new SoapClient(null, [
    'location' => address('SendSms'),
    'uri' => 'http://www.csapi.org/schema/parlayx/sms/send/v2_2/local',
    'soap_version' => SOAP_1_2,
    'login' => 'app',
    'password' => getenv('PASSWORD'),
]);
wait_until_delivered($send, $bare->sendSms(new SoapParam([PHONE], 'addresses'), new SoapParam('without a WSDL', 'message')));

$pixel = base64_decode('R0lGODlhAQABAIAAAAAAAP///ywAAAAAAQABAAACAkQBADs=');
wait_until_delivered($send, $send->sendSmsLogo(['addresses' => [PHONE], 'image' => $pixel, 'smsFormat' => 'SmartMessaging'])->result);
wait_until_delivered($send, $send->sendSmsRingtone(['addresses' => [PHONE], 'ringtone' => 'a::c,d', 'smsFormat' => 'Ems'])->result);

// Stopping a subscription twice is a fault, whose faultcode is the bare id in the huawei dialect.
$manager = service('SmsNotificationManager');
$manager->startSmsNotification(['reference' => $reference, 'smsServiceActivationNumber' => '55501', 'criteria' => 'JOIN']);
$manager->stopSmsNotification(['correlator' => '1']);
try {
    check(false, $manager->stopSmsNotification(['correlator' => '1']));
} catch (SoapFault $fault) {
    check([$fault->faultcode, $fault->detail->ServiceException->variables] === ['SVC0002', 'correlator'], $fault->detail);
}

$message = service('ReceiveSms')->getReceivedSms(['registrationIdentifier' => 'orders'])->result;
check([$message->message, $message->senderAddress] === ['order rye', PHONE], $message);
echo "every operation worked\n";
