import pytest


@pytest.fixture
def sheet(write):
    return write("sample,group\ns3,B\ns1,A\ns2,A\n", "sheet.csv")
