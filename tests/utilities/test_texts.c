#include "engine/support/names.h"
#include "engine/support/path.h"
#include "engine/text/json.h"
#include "engine/text/writer.h"
#include "tests/support/simulate.h"

static void a_path_has_a_folder_a_name_and_an_extension(void **state) {
    assert_string_equal(bs_file_name("a/b.c/plant.tar.gz"), "plant.tar.gz");
    assert_string_equal(bs_file_name("plant"), "plant");
    assert_string_equal(bs_extension("a/plant.tar.gz"), ".gz");
    assert_string_equal(bs_extension("a.b/plant"), "");
    assert_int_equal(bs_folder_length("a/b/plant"), 4);
    assert_int_equal(bs_folder_length("plant"), 0);
}

static void only_whole_escapes_of_a_uri_are_decoded(void **state) {
    char uri[] = "a%20b%2f%2541%zz%4";
    bs_decode_uri(uri);
    assert_string_equal(uri, "a b/%41%zz%4");
}

static void a_word_matches_a_whole_choice_in_any_case(void **state) {
    assert_int_equal(bs_choice_index("line|Linear|hold", "LINEAR"), 1);
    assert_int_equal(bs_choice_index("line|linear|hold", "hold"), 2);
    const char *const others[] = {"", "lin", "holds", "line|linear"};
    for (size_t k = 0; k < BS_COUNT(others); k++)
        assert_int_equal(bs_choice_index("line|linear|hold", others[k]), BS_NONE);
    assert_true(bs_is_among("am|pm", "PM 3", 2));
    assert_false(bs_is_among("am|pm", "pm", 1));
}

static void the_first_of_equally_near_names_is_suggested(void **state) {
    static const char *const names[] = {"xa", "xb", "xc", "xd", "xe"};
    for (uint32_t first = 0; first < 5; first++) {
        bs_arena arena = {0};
        bs_name_map map = {0};
        for (uint32_t k = 0; k < 5; k++)
            assert_true(bs_name_map_put(&map, &arena, names[(first + k) % 5], k));
        bs_suggestion suggestion = {.wanted = "xz"};
        bs_suggestion_offer_map(&suggestion, &map);
        assert_string_equal(suggestion.best, names[first]);
        bs_arena_free(&arena);
    }
}

static void a_formatted_text_is_whole_at_any_length(void **state) {
    bs_arena arena = {0};
    for (int length = 3; length < 600; length++) {
        const char *text = bs_arena_format(&arena, "%*.1f", length, 2.5);
        assert_int_equal(strlen(text), length);
        assert_string_equal(text + length - 3, "2.5");
    }
    bs_arena_free(&arena);
}

static void check_json(int depth, const char *expected) {
    bs_arena arena = {0};
    bs_writer writer = {0};
    const bs_value *value = bs_json_or_text(&arena, JSON({"a" : [ 1, true ], "b" : {"c" : null}}));
    assert_int_equal(bs_write_json(&writer, value, depth, NULL), BS_OK);
    char *text = bs_writer_take_text(&writer, NULL);
    assert_string_equal(text, expected);
    free(text);
    bs_arena_free(&arena);
}

static void json_is_written_indented_or_compact(void **state) {
    check_json(0, "{\n  \"a\": [1, true],\n  \"b\": {\n    \"c\": null\n  }\n}");
    check_json(BS_COMPACT, "{\"a\":[1,true],\n\"b\":{\"c\":null}}");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_path_has_a_folder_a_name_and_an_extension),
        cmocka_unit_test(only_whole_escapes_of_a_uri_are_decoded),
        cmocka_unit_test(a_word_matches_a_whole_choice_in_any_case),
        cmocka_unit_test(the_first_of_equally_near_names_is_suggested),
        cmocka_unit_test(a_formatted_text_is_whole_at_any_length),
        cmocka_unit_test(json_is_written_indented_or_compact),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
