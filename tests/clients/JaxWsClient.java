import com.sun.net.httpserver.HttpServer;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import javax.jws.WebService;
import javax.xml.ws.BindingProvider;
import javax.xml.ws.Endpoint;
import org.csapi.schema.parlayx.common.v2_1.SimpleReference;
import org.csapi.schema.parlayx.sms.v2_2.DeliveryInformation;
import org.csapi.schema.parlayx.sms.v2_2.DeliveryStatus;
import org.csapi.schema.parlayx.sms.v2_2.SmsMessage;
import org.csapi.wsdl.parlayx.sms.notification.v2_2.service.SmsNotification;
import org.csapi.wsdl.parlayx.sms.notification_manager.v2_3.service.SmsNotificationManagerService;
import org.csapi.wsdl.parlayx.sms.receive.v2_2.service.ReceiveSmsService;
import org.csapi.wsdl.parlayx.sms.send.v2_2.service.PolicyException;
import org.csapi.wsdl.parlayx.sms.send.v2_2.service.SendSmsService;

/** A partner that calls the gateway, and takes its notifications, with the JAX-WS stubs of java_stubs.sh. */
public class JaxWsClient {
    static final String PHONE = "tel:+15555550101";

    /** The partner's SmsNotification service, which queues a line for each notification. */
    @WebService(
            targetNamespace = "http://www.csapi.org/wsdl/parlayx/sms/notification/v2_2/service",
            endpointInterface = "org.csapi.wsdl.parlayx.sms.notification.v2_2.service.SmsNotification")
    public static class Receiver implements SmsNotification {
        final BlockingQueue<String> notifications = new LinkedBlockingQueue<>();

        public void notifySmsReception(String correlator, SmsMessage message) {
            notifications.add(String.join(" ", correlator, message.getSenderAddress(), message.getMessage()));
        }

        public void notifySmsDeliveryReceipt(String correlator, DeliveryInformation receipt) {
            notifications.add(String.join(" ", correlator, receipt.getAddress(), receipt.getDeliveryStatus().value()));
        }

        void expect(String wanted) throws InterruptedException {
            var notification = notifications.poll(30, TimeUnit.SECONDS);
            assert wanted.equals(notification) : notification;
        }
    }

    /** Makes a stub authenticate with HTTP Basic. */
    static <T> T authenticated(T port) {
        var context = ((BindingProvider) port).getRequestContext();
        context.put(BindingProvider.USERNAME_PROPERTY, "app");
        context.put(BindingProvider.PASSWORD_PROPERTY, System.getenv("PASSWORD"));
        return port;
    }

    /** Makes the simulated phone send an MO SMS to the partner's service number. */
    static void textFromPhone(String text) throws Exception {
        var body = "{\"from\": \"+15555550101\", \"to\": \"55501\", \"text\": \"" + text + "\"}";
        var request = HttpRequest.newBuilder(URI.create(System.getenv("SIMULATOR") + "/inbound"))
                .version(HttpClient.Version.HTTP_1_1)
                .header("Content-Type", "application/json")
                .POST(HttpRequest.BodyPublishers.ofString(body));
        var response = HttpClient.newHttpClient().send(request.build(), HttpResponse.BodyHandlers.ofString());
        assert response.statusCode() < 300 : response.body();
    }

    static void callGateway(Receiver receiver, String receiverUrl) throws Exception {
        var send = authenticated(new SendSmsService().getSendSms());
        var receive = authenticated(new ReceiveSmsService().getReceiveSms());
        var manager = authenticated(new SmsNotificationManagerService().getSmsNotificationManager());
        var reference = new SimpleReference();
        reference.setEndpoint(receiverUrl);
        reference.setInterfaceName("Sms");
        reference.setCorrelator("c-1");

        var request = send.sendSms(List.of(PHONE), "Bakery", null, "Crème <brûlée> & 🥐", reference);
        receiver.expect("c-1 " + PHONE + " DeliveredToTerminal");
        var status = send.getSmsDeliveryStatus(request).get(0).getDeliveryStatus();
        assert status == DeliveryStatus.DELIVERED_TO_TERMINAL : status;

        try {
            send.sendSms(List.of(PHONE), "Bank", null, "x", null);
            assert false : "a sender that is not the partner's was accepted";
        } catch (PolicyException fault) {
            assert fault.getFaultInfo().getMessageId().equals("POL0001") : fault;
        }

        manager.startSmsNotification(reference, "tel:55501", "JOIN");
        textFromPhone("join us 🥐");
        receiver.expect("c-1 " + PHONE + " join us 🥐");
        manager.stopSmsNotification("c-1");

        var message = receive.getReceivedSms("orders").get(0);
        assert message.getMessage().equals("order rye") : message.getMessage();
        assert message.getDateTime() != null;
    }

    public static void main(String[] arguments) throws Exception {
        var receiver = new Receiver();
        var server = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);
        Endpoint.create(receiver).publish(server.createContext("/notify"));
        server.start();

        try {
            callGateway(receiver, "http://127.0.0.1:" + server.getAddress().getPort() + "/notify");
        } finally {
            server.stop(0);
        }
        System.out.println("the stubs worked");
    }
}
