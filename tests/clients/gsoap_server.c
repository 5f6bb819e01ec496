/* A partner's SmsNotification service of Parlay X 2.0, which validates each request strictly.
 *
 * gsoap_build.sh builds it. The server listens on a free port of the loopback address, and prints
 * that address. It logs each notification, or the reason for refusing it, on standard error.
 */

#include "soapH.h"
#include "SmsNotificationBinding.nsmap"

int __notify__notifySmsReception(struct soap *soap, struct local__notifySmsReception *request,
                                 struct local__notifySmsReceptionResponse *response)
{
    struct sms__SmsMessage *message = request->message;
    fprintf(stderr, "reception %s %s %s %s\n", request->correlator, message->senderAddress,
            message->smsServiceActivationNumber, message->message);
    return SOAP_OK;
}

int __notify__notifySmsDeliveryReceipt(struct soap *soap,
                                       struct local__notifySmsDeliveryReceipt *request,
                                       struct local__notifySmsDeliveryReceiptResponse *response)
{
    struct sms__DeliveryInformation *recipient = request->deliveryStatus;
    fprintf(stderr, "receipt %s %s %s\n", request->correlator, recipient->address,
            soap_sms__DeliveryStatus2s(soap, recipient->deliveryStatus));
    return SOAP_OK;
}

int main(void)
{
    struct soap *soap = soap_new1(SOAP_XML_STRICT | SOAP_C_UTFSTRING);
    struct sockaddr_in address;
    socklen_t length = sizeof address;

    if (!soap_valid_socket(soap_bind(soap, "127.0.0.1", 0, 16))) {
        soap_print_fault(soap, stderr);
        return 1;
    }
    getsockname(soap->master, (struct sockaddr *)&address, &length);
    printf("http=127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);

    while (soap_valid_socket(soap_accept(soap))) {
        if (soap_serve(soap) != SOAP_OK) {
            soap_print_fault(soap, stderr);
        }
        soap_end(soap);
    }
    return 1;
}
