<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="cell_model" substanceUnits="item" extentUnits="item">
    <annotation>
      <mlssa xmlns="urn:mlssa:model:1">
        <settings name="cell_model" systemSize="100.0" reason="system_size=100 was given." negativeRates="reverse" container="container"/>
        <id sbml="swap_back" original="swap.back"/>
        <id sbml="swap_forward" original="swap.forward"/>
        <id sbml="swap_backward" original="swap.backward"/>
        <notice code="constraints" message="The file's constraints are not enforced."/>
        <premise description="the stoichiometry of 'B' in reaction 'pair'"/>
        <premise description="a sign by which the reversible reaction 'swap' was split"/>
        <premise description="a sign by which the reversible reaction 'swap' was split"/>
        <home species="A" compartment="cell"/>
        <home species="B" compartment="cell"/>
        <home species="Food" compartment="cell"/>
        <molarity species="A" unit="mM"/>
        <molarity species="B" unit="mM"/>
        <molarity species="Food" unit="mM"/>
      </mlssa>
    </annotation>
    <listOfCompartments>
      <compartment id="container" spatialDimensions="3" size="1" constant="true"/>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="A" compartment="container" initialAmount="300" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="B" compartment="container" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Food" compartment="container" initialAmount="200" hasOnlySubstanceUnits="true" boundaryCondition="true" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="total" value="3" constant="true"/>
      <parameter id="on" value="1" constant="false"/>
      <parameter id="n" value="2" constant="true"/>
      <parameter id="swap_back" value="0.5" constant="true"/>
      <parameter id="used" value="2" constant="true"/>
      <parameter id="both" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="A">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>total</ci><ci>cell</ci><cn>100</cn></apply></math>
      </initialAssignment>
      <initialAssignment symbol="B">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>0</cn><ci>cell</ci><cn>100</cn></apply></math>
      </initialAssignment>
      <initialAssignment symbol="Food">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>2</cn><ci>cell</ci><cn>100</cn></apply></math>
      </initialAssignment>
      <initialAssignment symbol="used">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>n</ci></math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="both">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><apply><divide/><apply><divide/><ci>A</ci><cn>100</cn></apply><ci>cell</ci></apply><apply><divide/><apply><divide/><ci>B</ci><cn>100</cn></apply><ci>cell</ci></apply></apply></math>
      </assignmentRule>
    </listOfRules>
    <listOfConstraints>
      <constraint>
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><apply><abs/><apply><plus/><ci>used</ci><cn>-2</cn></apply></apply><cn type="e-notation">2<sep/>-9</cn></apply></math>
      </constraint>
      <constraint>
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><cn>0</cn><ci>cell</ci></apply></math>
      </constraint>
      <constraint>
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><cn>0</cn><ci>swap_back</ci></apply></math>
      </constraint>
    </listOfConstraints>
    <listOfReactions>
      <reaction id="swap_forward" reversible="false">
        <listOfReactants>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="B" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>100</cn><apply><times/><ci>cell</ci><apply><divide/><apply><divide/><ci>A</ci><cn>100</cn></apply><ci>cell</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="swap_backward" reversible="false">
        <listOfReactants>
          <speciesReference species="B" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>100</cn><apply><times/><ci>cell</ci><apply><times/><ci>swap_back</ci><apply><divide/><apply><divide/><ci>B</ci><cn>100</cn></apply><ci>cell</ci></apply></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="feed" reversible="false">
        <listOfReactants>
          <speciesReference species="Food" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>100</cn><apply><times/><ci>cell</ci><ci>on</ci><cn>0.1</cn><apply><divide/><apply><divide/><ci>Food</ci><cn>100</cn></apply><ci>cell</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="pair" reversible="false">
        <listOfReactants>
          <speciesReference species="B" stoichiometry="2" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>100</cn><apply><times/><ci>cell</ci><cn>0.25</cn><apply><power/><apply><divide/><apply><divide/><ci>B</ci><cn>100</cn></apply><ci>cell</ci></apply><cn>2</cn></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="off" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><cn>2</cn><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol></apply></math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="on">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>0</cn></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="refill" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><lt/><ci>both</ci><cn>0.5</cn></apply></math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="A">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><apply><plus/><apply><divide/><apply><divide/><ci>A</ci><cn>100</cn></apply><ci>cell</ci></apply><cn>1</cn></apply><ci>cell</ci><cn>100</cn></apply></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
