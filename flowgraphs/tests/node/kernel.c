/* Stands in for Linux's spidev and GPIO drivers when it is preloaded, and passes what they are
 * asked to the socket that BOARD names.
 *
 * A message is: kind, line, length, data. The reply has as many octets as the data. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int control = -1;
/* By the file descriptor of an output's handle: its line, plus one. */
static uint8_t outputs[1024];

static int connect_board(void) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    strncpy(address.sun_path, getenv("BOARD"), sizeof address.sun_path - 1);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return connect(fd, (struct sockaddr *)&address, sizeof address) == 0 ? fd : -1;
}

static int exchange(int fd, char kind, uint8_t line, uint8_t *data, uint8_t length) {
    uint8_t message[3 + UINT8_MAX] = {kind, line, length};
    memcpy(message + 3, data, length);
    int sent = write(fd, message, 3 + length) == 3 + length;
    return sent && recv(fd, data, length, MSG_WAITALL) == length ? 0 : -1;
}

static int ask(char kind, uint8_t line, uint8_t *data, uint8_t length) {
    pthread_mutex_lock(&lock);
    if (control < 0)
        control = connect_board();
    int result = exchange(control, kind, line, data, length);
    pthread_mutex_unlock(&lock);
    return result;
}

static int claim_line(struct gpiohandle_request *request) {
    int drives = request->flags & GPIOHANDLE_REQUEST_OUTPUT;
    request->fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
    outputs[request->fd] = drives ? request->lineoffsets[0] + 1 : 0;
    return drives ? ask('L', request->lineoffsets[0], request->default_values, 1) : 0;
}

/* The board writes the line's events to a connection of their own. */
static int watch_line(struct gpioevent_request *request) {
    uint8_t pull = request->handleflags & GPIOHANDLE_REQUEST_BIAS_PULL_UP     ? 'u'
                   : request->handleflags & GPIOHANDLE_REQUEST_BIAS_PULL_DOWN ? 'd'
                                                                              : '-';
    request->fd = connect_board();
    return exchange(request->fd, 'E', request->lineoffset, &pull, 1);
}

static int transfer(struct spi_ioc_transfer *part) {
    uint8_t *received = (uint8_t *)(uintptr_t)part->rx_buf;
    memmove(received, (void *)(uintptr_t)part->tx_buf, part->len);
    return ask('S', 0, received, part->len);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    switch ((uint32_t)request) {
    case GPIO_GET_CHIPINFO_IOCTL:
        *(struct gpiochip_info *)argument = (struct gpiochip_info){.lines = 54};
        return 0;
    case GPIO_GET_LINEHANDLE_IOCTL:
        return claim_line(argument);
    case GPIO_GET_LINEEVENT_IOCTL:
        return watch_line(argument);
    case GPIOHANDLE_SET_LINE_VALUES_IOCTL:
        return outputs[fd] ? ask('L', outputs[fd] - 1, argument, 1) : -1;
    case SPI_IOC_WR_MODE:
        return *(uint8_t *)argument == SPI_MODE_0 ? 0 : -1;
    case SPI_IOC_WR_BITS_PER_WORD:
        return *(uint8_t *)argument == 8 ? 0 : -1;
    case SPI_IOC_WR_MAX_SPEED_HZ:
        return *(uint32_t *)argument <= 10000000 ? 0 : -1;
    case SPI_IOC_MESSAGE(1):
        return transfer(argument);
    default:
        return syscall(SYS_ioctl, fd, request, argument);
    }
}
