/* Tests the C interface: a lamp with a button, on a pseudo-terminal that a real gateway opens.
 * It frames the serial link by itself, from the format's description.
 *
 *     lamp RECORD PORT
 *
 * The site must turn `button` into the command `on`. The lamp makes PORT a link to its terminal,
 * presses its button twice, is reset during the second command, and then mines until its
 * standard input ends. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "../port/tiot_duty.h"
#include "tiot.h"

#define CHECK(condition)                                                    \
    do {                                                                    \
        if (!(condition)) {                                                 \
            fprintf(stderr, "lamp.c:%d: not so: %s\n", __LINE__, #condition); \
            exit(1);                                                        \
        }                                                                   \
    } while (0)

enum { FRAME = 1 };

static int line;
static uint8_t flash[3 * TIOT_PAGE_SIZE];
static bool flash_works = true, radio_works = true;

static uint32_t crc32(const uint8_t *octets, size_t length) {
    uint32_t crc = ~0u;
    for (size_t i = 0; i < 8 * length; i++) {
        crc = crc >> 1 ^ ((crc ^ octets[i / 8] >> i % 8) & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

static uint64_t now(void *context) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000ull + time.tv_nsec / 1000;
}

static uint32_t random_number(void *context) {
    return (uint32_t)now(context);
}

static bool tune(void *context, const tiot_channel *channel) {
    CHECK(channel->phy == TIOT_PHY_BLE && channel->frequency_hz == 2402000000u);
    CHECK(tiot_report(0) == TIOT_STATUS_BUSY);
    return radio_works;
}

static bool listen_for(void *context, bool on) {
    return true;
}

static bool is_clear(void *context) {
    return true;
}

static const uint8_t *receive(void *context, size_t *length, uint64_t *end) {
    static uint8_t coded[256];
    static size_t filled;
    uint8_t octet;
    while (read(line, &octet, 1) == 1) {
        if (octet != 0) {
            CHECK(filled < sizeof coded);
            coded[filled++] = octet;
            continue;
        }
        size_t count = filled;
        filled = 0;
        for (size_t at = 0, next; at < count; at = next) {
            next = at + coded[at];
            coded[at] = 0;
        }
        if (count >= 6 && coded[1] == FRAME) {
            uint32_t crc = crc32(coded + 1, count - 5);
            CHECK(memcmp(&crc, coded + count - 4, 4) == 0);
            *length = count - 6;
            *end = now(context);
            return coded + 2;
        }
    }
    return NULL;
}

static bool transmit(void *context, const uint8_t *frame, size_t length, uint64_t at,
                     bool in_slot) {
    uint8_t coded[256] = {0, 0, FRAME};
    memcpy(coded + 3, frame, length);
    uint32_t crc = crc32(coded + 2, 1 + length);
    memcpy(coded + 3 + length, &crc, 4);
    for (size_t zero = 1, i = 2; i <= length + 7; i++) {
        if (coded[i] == 0) {
            coded[zero] = (uint8_t)(i - zero);
            zero = i;
        }
    }
    return write(line, coded, length + 8) == (ssize_t)length + 8;
}

static bool flash_read(void *context, uint32_t offset, uint8_t *octets, size_t length) {
    CHECK(context == flash && offset + length <= sizeof flash);
    memcpy(octets, flash + offset, length);
    return true;
}

static bool flash_write(void *context, uint32_t offset, const uint8_t *octets, size_t length) {
    CHECK(offset % 4 == 0 && length % 4 == 0 && offset + length <= sizeof flash);
    for (size_t i = 0; i < length; i++) {
        CHECK(flash[offset + i] == 0xff);
        flash[offset + i] = octets[i];
    }
    return true;
}

static bool flash_erase(void *context, uint32_t offset, size_t length) {
    CHECK(offset % TIOT_PAGE_SIZE == 0 && length % TIOT_PAGE_SIZE == 0);
    CHECK(offset + length <= sizeof flash);
    if (flash_works) {
        memset(flash + offset, 0xff, length);
    }
    return flash_works;
}

static const tiot_board board = {
    .context = flash,
    .now_us = now,
    .random = random_number,
    .tune = tune,
    .listen = listen_for,
    .receive = receive,
    .is_clear = is_clear,
    .transmit = transmit,
    .flash_read = flash_read,
    .flash_write = flash_write,
    .flash_erase = flash_erase,
    .flash_size = sizeof flash,
};

/* Runs the node until it has something for the program. Exits when standard input ends. */
static tiot_step next_command(void) {
    for (;;) {
        tiot_step step;
        CHECK(tiot_poll(&step) == TIOT_STATUS_OK);
        if (step.kind != TIOT_STEP_KIND_SLEEP) {
            return step;
        }
        struct pollfd inputs[] = {{line, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
        poll(inputs, 2, (int)((step.sleep_us + 999) / 1000));
        if (inputs[1].revents != 0) {
            exit(0);
        }
    }
}

static void open_line(const char *link) {
    line = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    CHECK(line >= 0 && grantpt(line) == 0 && unlockpt(line) == 0);
    /* The other end stays open, so that the line is never hung up. */
    int other = open(ptsname(line), O_RDWR | O_NOCTTY);
    struct termios settings;
    CHECK(other >= 0 && tcgetattr(other, &settings) == 0);
    cfmakeraw(&settings);
    CHECK(tcsetattr(other, TCSANOW, &settings) == 0 && symlink(ptsname(line), link) == 0);
}

/* After a day of silence, the worst case, a device tries to send 10 ms frames without a pause. */
static void check_duty_cycle(void) {
    const uint64_t frame = 10000, hour = 3600000000, start = 1000 * hour;
    tiot_duty duty = {.permille = 10};
    CHECK(!tiot_duty_spend(&duty, start - 24 * hour, frame));
    uint64_t sent = 0;
    for (uint64_t time = start; time < start + hour; time += frame) {
        sent += tiot_duty_spend(&duty, time, frame) ? frame : 0;
    }
    CHECK(sent <= hour / 100 && sent > hour / 101);
}

int main(int count, char **arguments) {
    static uint8_t record[TIOT_PAGE_SIZE];
    uint8_t button, on;
    tiot_step step;
    CHECK(count == 3);
    check_duty_cycle();
    open_line(arguments[2]);

    CHECK(tiot_poll(&step) == TIOT_STATUS_NOT_STARTED);
    CHECK(tiot_start(NULL, record, sizeof record) == TIOT_STATUS_NULL_POINTER);
    CHECK(tiot_start(&board, record, sizeof record) == TIOT_STATUS_NO_RECORD);
    FILE *file = fopen(arguments[1], "rb");
    CHECK(file != NULL && fread(record, 1, sizeof record, file) > 0);
    CHECK(tiot_start(&board, record, 50) == TIOT_STATUS_DAMAGED_RECORD);
    CHECK(tiot_start(&board, record, sizeof record) == TIOT_STATUS_OK);
    CHECK(tiot_find_handler("button", &button) == TIOT_STATUS_OK);
    CHECK(tiot_find_handler("ON", &on) == TIOT_STATUS_OK && on != button);
    CHECK(tiot_find_handler("off", &on) == TIOT_STATUS_UNKNOWN_HANDLER);
    CHECK(tiot_find_handler(NULL, &on) == TIOT_STATUS_NULL_POINTER);
    CHECK(tiot_poll(NULL) == TIOT_STATUS_NULL_POINTER);

    flash_works = radio_works = false;
    CHECK(tiot_poll(&step) == TIOT_STATUS_FLASH);
    flash_works = true;
    CHECK(tiot_poll(&step) == TIOT_STATUS_RADIO);
    radio_works = true;

    CHECK(!tiot_has_joined() && tiot_report(button) == TIOT_STATUS_OK);
    step = next_command();
    CHECK(step.kind == TIOT_STEP_KIND_COMMAND && step.handler == on && step.command == 1);
    CHECK(tiot_has_joined() && tiot_report(9) == TIOT_STATUS_UNKNOWN_HANDLER);
    CHECK(tiot_done(1) == TIOT_STATUS_OK && tiot_done(1) == TIOT_STATUS_UNKNOWN_COMMAND);
    CHECK(tiot_decline(1) == TIOT_STATUS_UNKNOWN_COMMAND);

    CHECK(tiot_report_value(button, "", false) == TIOT_STATUS_VALUE_LENGTH);
    CHECK(tiot_report_value(button, "a\n", true) == TIOT_STATUS_VALUE_CONTROL);
    CHECK(tiot_report_decimal(button, -114, 1) == TIOT_STATUS_OK);
    step = next_command();
    CHECK(step.kind == TIOT_STEP_KIND_COMMAND && step.command == 2);
    CHECK(tiot_start(&board, record, sizeof record) == TIOT_STATUS_OK);
    step = next_command();
    CHECK(step.kind == TIOT_STEP_KIND_INTERRUPTED && step.handler == on && step.command == 2);
    int32_t units;
    CHECK(tiot_command_decimal(2, &units, 0) == TIOT_STATUS_NO_VALUE && tiot_done(2) == TIOT_STATUS_OK);

    char spelling[TIOT_VALUE_SIZE];
    bool is_text = true;
    CHECK(tiot_find_handler("dial", &button) == TIOT_STATUS_OK && tiot_take_values() == TIOT_STATUS_OK);
    CHECK(tiot_report_value(button, "abcdefghijklmnopqrstuvwxyz012345", false) == TIOT_STATUS_OK);
    step = next_command();
    CHECK(step.command == 3 && !tiot_is_overtaken(3));
    CHECK(tiot_command_decimal(3, &units, 1) == TIOT_STATUS_OK && units == 300);
    CHECK(tiot_command_value(3, spelling, &is_text) == TIOT_STATUS_OK && !strcmp(spelling, "30") && !is_text);
    CHECK(tiot_fail(3, "no bulb") == TIOT_STATUS_OK && tiot_dropped_values() == 0);

    next_command();
    CHECK(!"a command came twice");
}
