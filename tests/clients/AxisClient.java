import javax.xml.rpc.Stub;
import org.apache.axis.types.URI;
import org.csapi.www.schema.parlayx.common.v2_1.PolicyException;
import org.csapi.www.schema.parlayx.common.v2_1.ServiceException;
import org.csapi.www.schema.parlayx.common.v2_1.SimpleReference;
import org.csapi.www.schema.parlayx.sms.v2_2.DeliveryStatus;
import org.csapi.www.wsdl.parlayx.sms.notification_manager.v2_3.service.SmsNotificationManagerServiceLocator;
import org.csapi.www.wsdl.parlayx.sms.receive.v2_2.service.ReceiveSmsServiceLocator;
import org.csapi.www.wsdl.parlayx.sms.send.v2_2.service.SendSmsServiceLocator;

/** A partner that sends, asks, subscribes and polls with the Axis 1.4 stubs of java_stubs.sh. */
public class AxisClient {
    /** Makes a stub authenticate with HTTP Basic. */
    static <T> T authenticated(T port) {
        ((Stub) port)._setProperty(Stub.USERNAME_PROPERTY, "app");
        ((Stub) port)._setProperty(Stub.PASSWORD_PROPERTY, System.getenv("PASSWORD"));
        return port;
    }

    public static void main(String[] arguments) throws Exception {
        var send = authenticated(new SendSmsServiceLocator().getSendSms());
        var receive = authenticated(new ReceiveSmsServiceLocator().getReceiveSms());
        var manager = authenticated(new SmsNotificationManagerServiceLocator().getSmsNotificationManager());
        var phones = new URI[] {new URI("tel:+15555550101")};
        var reference = new SimpleReference(new URI(System.getenv("ENDPOINT") + "/axis"), "Sms", "c-1");

        // Axis writes the emoji as two character references, one for each UTF-16 surrogate.
        var request = send.sendSms(phones, "Bakery", null, "Crème <brûlée> & 🥐", reference);
        var tries = 0;
        while (send.getSmsDeliveryStatus(request)[0].getDeliveryStatus() != DeliveryStatus.DeliveredToTerminal) {
            assert ++tries < 1500 : "the message was not delivered";
            Thread.sleep(20);
        }

        try {
            send.sendSms(phones, "Bank", null, "x", null);
            assert false : "a sender that is not the partner's was accepted";
        } catch (PolicyException fault) {
            assert fault.getMessageId().equals("POL0001") : fault.getMessageId();
        }

        manager.startSmsNotification(reference, new URI("tel:55501"), "JOIN");
        manager.stopSmsNotification("c-1");
        try {
            manager.stopSmsNotification("c-1");
            assert false : "a subscription was stopped twice";
        } catch (ServiceException fault) {
            assert fault.getMessageId().equals("SVC0002") : fault.getMessageId();
        }

        var message = receive.getReceivedSms("orders")[0];
        assert message.getMessage().equals("order rye") : message.getMessage();
        assert message.getSenderAddress().equals(phones[0]) : message.getSenderAddress();
        assert message.getDateTime() != null;
        System.out.println("the stubs worked");
    }
}
